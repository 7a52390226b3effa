"""Download the public images that tables and benchmarks measure on: `python -m scripts.fetch_data FOLDER`.

data_sources.toml pins each source to a commit and each file to a SHA-256. A file is written only if it has that
checksum, and a source whose files are all in place is not asked for again.
"""

import fnmatch
import hashlib
import io
import sys
import tempfile
import tomllib
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import numpy as np
import pooch
from PIL import Image
from scipy.io import loadmat

from benchmarks.common import MANIFEST

SERVER = "https://github.com"


@dataclass(frozen=True)
class Source:
    repository: str
    commit: str
    files: dict[str, str]  # Our name for each file, and its checksum.
    folder: str | None = None  # Where the repository holds them.
    renamed: dict[str, str] = field(default_factory=dict)  # Its names for those that we call otherwise.
    search: tuple[str, ...] = ()  # Or else, the members of its archive among which their checksums find them.


def read_manifest() -> list[Source]:
    return [Source(**entry) for entry in tomllib.loads(MANIFEST.read_text(encoding="utf-8"))["source"]]


def checksum(content: bytes) -> str:
    """SHA-256 of a file. A PNG's covers its pixels and an .npy's its float32 values, whatever wrote them."""
    if content.startswith(b"\x89PNG"):
        image = Image.open(io.BytesIO(content))
        content = f"{image.mode} {image.width} {image.height}\n".encode() + image.tobytes()
    elif content.startswith(b"\x93NUMPY"):
        content = np.load(io.BytesIO(content)).astype("<f4").tobytes()
    return hashlib.sha256(content).hexdigest()


def is_intact(path: Path, expected: str) -> bool:
    try:
        return checksum(path.read_bytes()) == expected
    except (OSError, ValueError):
        return False


def convert_file(name: str, content: bytes) -> Iterator[bytes]:
    """Each file of ours that this upstream file could give. The checksums choose among them."""
    if name.endswith(".mat"):
        for array in _read_mat(content):
            yield from _encode_array(array)
        return
    yield content
    if name.endswith(".png"):
        image = Image.open(io.BytesIO(content))
        yield from (_encode_png(image.convert(mode)) for mode in ("L", "RGB") if mode != image.mode)
    elif name.endswith(".jxl"):
        from imagecodecs import jpegxl_decode

        yield from _encode_array(jpegxl_decode(content))


def _read_mat(content: bytes) -> Iterator[np.ndarray]:
    if content.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(io.BytesIO(content)) as file:
            names: list[str] = []
            file.visit(names.append)
            values = [np.asarray(file[name]).T for name in names if isinstance(file[name], h5py.Dataset)]
    else:
        values = [value for value in loadmat(io.BytesIO(content)).values() if isinstance(value, np.ndarray)]
        values += [cell for value in values if value.dtype == object for cell in value.flat]
    return (value for value in values if isinstance(value, np.ndarray) and value.dtype.kind in "uf")


def _encode_array(array: np.ndarray) -> Iterator[bytes]:
    if array.ndim == 3 and array.shape[2] == 3:  # A photograph, on 0-1 or 0-255.
        levels = array * 255 if array.max() < 2 else array
        yield _encode_png(Image.fromarray(np.clip(np.round(levels), 0, 255).astype(np.uint8)))
    elif array.shape == (64, 81):  # LoBCoD's filters of 8×8, one in each column.
        for axes in (0, 1, 2), (0, 2, 1):
            np.save(file := io.BytesIO(), np.ascontiguousarray(array.T.reshape(81, 8, 8).transpose(axes), float))
            yield file.getvalue()
    elif array.ndim == 2 and max(array.shape) < 100:  # A blur kernel.
        for kernel in array, array.T:
            np.savetxt(file := io.BytesIO(), kernel, "%.8g")
            yield file.getvalue()


def _encode_png(image: Image.Image) -> bytes:
    image.save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def _download_files(source: Source, names: list[str], server: str, cache: Path) -> Iterator[tuple[str, bytes]]:
    def download(address: str | PurePosixPath) -> Path:
        # No hash for pooch: an archive's bytes are not stable, so what comes out of it is checked instead.
        return Path(pooch.retrieve(f"{server}/{source.repository}/{address}", None, path=cache))

    if source.folder:
        for name in names:
            upstream = source.renamed.get(name, Path(name).name)
            yield upstream, download(PurePosixPath("raw", source.commit, source.folder, upstream)).read_bytes()
        return
    with zipfile.ZipFile(download(f"archive/{source.commit}.zip")) as archive:
        for member in archive.namelist():
            if any(fnmatch.fnmatchcase(member.partition("/")[2], pattern) for pattern in source.search):
                yield member, archive.read(member)


def fetch(source: Source, folder: Path, server: str = SERVER) -> list[str]:
    """Bring whatever `folder` lacks of one source. Returns a line for each thing that went wrong."""
    wanted = {digest: name for name, digest in source.files.items() if not is_intact(folder / name, digest)}
    if not wanted:
        return []
    print(f"{source.repository}: fetching {len(wanted)} files", file=sys.stderr)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as cache:
        try:
            for upstream, content in _download_files(source, list(wanted.values()), server, Path(cache)):
                for converted in convert_file(upstream, content):
                    if name := wanted.pop(checksum(converted), None):
                        (folder / name).parent.mkdir(parents=True, exist_ok=True)
                        (folder / name).write_bytes(converted)
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            return [f"{source.repository}: {error}"]
    return [f"{name}: nothing in {source.repository} at {source.commit} has its checksum" for name in wanted.values()]


if __name__ == "__main__":
    pooch.get_logger().setLevel("WARNING")
    failures = [failure for source in read_manifest() for failure in fetch(source, Path(sys.argv[1]))]
    if failures:
        sys.exit("\n".join([*failures, "Run `make data` to try these again, or set DATA to a folder with a copy."]))
    print(f"{sys.argv[1]}: every file is in place and has its checksum")
