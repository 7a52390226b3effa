"""Turns the names on a command line into files, and pairs each with its output, mask, kernel or reference."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from csctool.errors import InputError, warn
from csctool.files.codecs import BY_SUFFIX
from csctool.files.faults import blame_file, identify_file
from csctool.files.streams import STDIN, STDOUT

IMAGE_SUFFIXES = tuple(BY_SUFFIX)
_UNREAD_IMAGES = {".gif", ".jp2", ".pgm", ".ppm", ".psd", ".exr", ".tga", ".dng"}
_LABELS = {"mask": "mask", "kernel": "kernel|psf"}  # What a name may have besides its image's, as in a_mask.png.


def list_files(paths: Iterable[Path], suffixes: Collection[str] = IMAGE_SUFFIXES) -> list[Path]:
    """Files as they were given; for a folder, those in it with one of `suffixes`, in natural order (2 before 10)."""
    return [file for path in paths for file in (_list_folder(path, suffixes) if path.is_dir() else [path])]


def list_inputs(
    paths: Sequence[Path], helpers: Sequence[Path], suffixes: Collection[str] = IMAGE_SUFFIXES
) -> list[Path]:
    """As `list_files`, but masks or kernels that lie among the inputs are not inputs."""
    files, helping = list_files(paths, suffixes), set(map(identify_file, helpers))
    stems = {_fold_case(file.stem) for file in files}

    def is_helper(file: Path) -> bool:
        is_labelled = _strip_label(file, "|".join(_LABELS.values())) in stems
        return identify_file(file) in helping and (is_labelled or (len(helpers) == 1 and file not in paths))

    return [file for file in files if not is_helper(file)] or files


class PairedFiles:
    """One file for every input, or a folder that has a file of the same name, in any format, for each."""

    def __init__(self, path: Path, role: str, suffixes: Collection[str] = IMAGE_SUFFIXES) -> None:
        self.path, self.role, self.is_folder = path, role, path.is_dir()
        self.files = list_files([path], suffixes)
        self._by_stem, self._labelled = defaultdict(list), defaultdict(list)
        for file in self.files:
            self._by_stem[_fold_case(file.stem)].append(file)
            if role in _LABELS:
                self._labelled[_strip_label(file, _LABELS[role])].append(file)

    def of(self, source: Path, may_be_itself: bool = False) -> Path:
        """An image may be its own reference, but it is never its own mask or kernel."""
        alike = self._by_stem.get(_fold_case(source.stem), []) if self.is_folder else [self.path]
        others = [file for file in alike if identify_file(file) != identify_file(source)]
        labelled = self._labelled.get(_fold_case(source.stem), []) if self.is_folder else []
        is_shared = len(others) < len(alike)  # Then a namesake may be one more photograph.
        alike = (labelled or others if is_shared else others or labelled) or (
            alike if may_be_itself or self.role not in _LABELS else []
        )
        same_name = [file for file in alike if file.name == source.name]
        found = same_name or [file for file in alike if file.stem == source.stem] or alike
        with blame_file(source):
            if not found and is_shared:
                name = f"{source.stem}_{self.role}.png"
                raise InputError(f"it cannot be its own {self.role}; give another file, or put {name} in the folder")
            if not found:
                raise InputError(f"the folder {self.path} has no {self.role} named {source.stem}")
            if len(found) > 1:
                raise InputError(f"its {self.role} could be {' or '.join(map(str, found))}; keep one of them")
        return found[0]


def _strip_label(file: Path, labels: str) -> str | None:
    """The stem of the image that a file such as a_mask.png or mask-a.png is for."""
    found = re.fullmatch(rf"(.+?)[-_. ]?(?:{labels})\d*|(?:{labels})[-_. ](.+)", _fold_case(file.stem))
    return found and (found[1] or found[2])


def name_outputs(folder: Path, sources: list[Path], suffix: str | None = None) -> list[Path]:
    """Each source's namesake in `folder`, with `suffix` if one is given. Two that would collide are refused."""
    names = (source.stem + suffix if suffix else source.name for source in sources)
    targets = [folder / name.replace(STDIN.name, "stdin") for name in names]
    first_claim: dict[str, int] = {}
    for number, target in enumerate(targets):
        # Letter case aside, since many disks do not tell such names apart.
        if (earlier := first_claim.setdefault(_fold_case(target.name), number)) != number:
            raise InputError(
                f"{sources[earlier]} and {sources[number]} would both be written to {target}; "
                "rename one, or run them separately"
            )
    return targets


def make_folder(folder: Path) -> None:
    with blame_file(folder):
        if folder == STDOUT or (folder.exists() and not folder.is_dir()):
            raise InputError("this is a file, where a folder is needed")
        folder.mkdir(parents=True, exist_ok=True)


def _fold_case(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _list_folder(folder: Path, suffixes: Collection[str]) -> list[Path]:
    with blame_file(folder):
        visible = [path for path in folder.iterdir() if not path.name.startswith(".") and not path.is_dir()]
        files = sorted((path for path in visible if path.suffix.lower() in suffixes), key=_rank_naturally)
        if not files:
            raise InputError(f"the folder has no {', '.join(suffixes)} files (folders within it are not searched)")
        if unread := sorted(path.name for path in visible if path.suffix.lower() in _UNREAD_IMAGES):
            warn(f"{len(unread)} images in formats that csctool does not read are left out, such as {unread[0]}")
        return files


def _rank_naturally(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", _fold_case(path.stem))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
