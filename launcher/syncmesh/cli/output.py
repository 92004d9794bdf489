"""The options that say where a result goes, and delivering it there."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from syncmesh.errors import InputError
from syncmesh.files import check_writable
from syncmesh.results.terminal import fail, note, warn

if TYPE_CHECKING:
    from syncmesh.results.result import Result
    from syncmesh_agent.spaces.space import Space


@dataclass(frozen=True)
class Outputs:
    out: Path | None = None
    """Save as F.json or F.csv, or poses as F.g2o or F.tum. It is written however the run ends."""
    report: Path | None = None
    """Draw the result as one offline page, F.html."""

    def check(self, *inputs: object) -> None:
        """Refuse before the work a file that cannot be written, or that is one of the inputs."""
        from syncmesh.results.save import ANY_FORM, PAGE, check_form

        for flag, path, forms in (("--out", self.out, ANY_FORM), ("--report", self.report, PAGE)):
            if path:
                check_writable(path, flag, inputs=inputs)
                check_form(path, forms)
        if self.out and self.report and self.out.resolve() == self.report.resolve():
            raise InputError(f"--out and --report both name {self.out}")

    def check_space(self, space: "Space") -> None:
        """Once the source is read: refuse a form that cannot hold its offsets."""
        from syncmesh.results.save import check_space

        if self.out:
            check_space(self.out, space)

    @contextmanager
    def even_if_interrupted(self, method: str, backend: str) -> Iterator[None]:
        """After Ctrl-C, a script must not find an earlier run's answer in the files."""
        from syncmesh.results.result import Result

        before = {path: _stamp(path) for path in (self.out, self.report) if path}
        try:
            yield
        except KeyboardInterrupt:
            empty = Result(
                status="interrupted",
                verdict="Interrupted before there were any offsets.",
                space="real",
                method=method,
                backend=backend,
                nodes={},
            )
            for path, stamp in before.items():
                if _stamp(path) == stamp:
                    empty.save(path)
            raise

    def deliver(self, result: "Result", *, already_warned: tuple[str, ...] = ()) -> int:
        """Save, print, and give the exit status. Saving comes first: a pipe may be closed."""
        from syncmesh.results.summary import print_result

        status = result.exit_status
        for path in filter(None, (self.out, self.report)):
            try:
                result.save(path)
            except OSError as error:
                fail(f"cannot write {path}: {error.strerror}")
                status = 1
            except InputError as error:
                fail(str(error))
                status = 2
        for line in result.notes:
            note(f"note: {line}")
        for warning in result.warnings:
            if warning not in already_warned:
                warn(warning)
        print_result(result)
        return status


def _stamp(path: Path) -> tuple[int, int] | None:
    """Changes when the file is written."""
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None
