"""Write the images that the shipped dictionaries learn from: `python scripts/training_images.py FOLDER`.

All come with scikit-image and are CC0 or in the public domain. None is an image that results are measured on.
"""

import sys
from pathlib import Path

from PIL import Image
from skimage import data

# Each with its reduction, which takes out JPEG blocks and the softness of full-size photographs.
SCALES = {
    "astronaut": (1, 0.6),
    "brick": (0.7,),
    "chelsea": (1, 0.6),
    "coffee": (1, 0.6),
    "coins": (1,),
    "grass": (0.7,),
    "gravel": (0.7,),
    "immunohistochemistry": (0.6,),
    "rocket": (0.7,),
    "text": (1,),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, scales in SCALES.items():
        image = Image.fromarray(getattr(data, name)())
        for scale in scales:
            size = round(image.width * scale), round(image.height * scale)
            image.resize(size, Image.Resampling.LANCZOS).save(folder / f"{name}-{round(100 * scale)}.png")
