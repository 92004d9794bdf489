"""Save a result in the form that the file's name asks for."""

from collections.abc import Collection
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.files import write_atomically
from syncmesh.results.content import ResultContent
from syncmesh.results.json_file import to_json
from syncmesh.results.node_table import to_csv
from syncmesh.results.pose_files import to_g2o, to_tum
from syncmesh.results.poses_3d import has_poses
from syncmesh_agent.spaces.space import Space

PAGE = (".html", ".htm")
_POSE_FORMS = {".g2o": to_g2o, ".tum": to_tum}
_FORMS = {".json": to_json, ".csv": to_csv, **_POSE_FORMS}
ANY_FORM = (".json", ".csv", *PAGE, *_POSE_FORMS)


def check_form(path: Path, allowed: Collection[str] = ANY_FORM) -> None:
    if path.suffix.lower() not in allowed:
        endings = " or ".join(ending for ending in allowed if ending != ".htm")
        raise InputError(f"{path}: the name must end in {endings}")


def check_space(path: Path, space: Space) -> None:
    if path.suffix.lower() in _POSE_FORMS and not has_poses(space):
        raise InputError(
            f"{path} would hold poses, and the space is {space.name}: give --space SE2, SO3 or "
            "SE3, or save as .json or .csv"
        )


def save(result: ResultContent, path: Path) -> None:
    check_form(path)
    if result.nodes:
        check_space(path, Space.parse(result.space))
    suffix = path.suffix.lower()
    if suffix in PAGE:
        from syncmesh.results.page import to_html  # Matplotlib and SciPy load slowly.

        write_atomically(path, to_html(result))
    else:
        write_atomically(path, _FORMS[suffix](result))
