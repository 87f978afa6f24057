"""The built-in scenes, and finding the file of any scene."""

from pathlib import Path

from doatrack.configs.text import quoted, suggestion
from doatrack.tracker.errors import InputError

_FOLDER = Path(__file__).parent


def scene_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def scene_path(spec: str) -> Path:
    """The file of a built-in scene's name, or of the user's own."""
    if spec.casefold() in scene_names():
        return _FOLDER / f"{spec.casefold()}.toml"
    if "." in spec or "/" in spec:
        return Path(spec)
    hint = suggestion(spec, scene_names()) or f" Those built in are {', '.join(scene_names())}."
    raise InputError(f"{quoted(spec)} is neither a scene nor a .toml file.{hint}")
