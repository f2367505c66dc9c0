"""What became of a task, and the line that says so."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from dfbank.batch.plan import Task
from dfbank.errors import explain


class Outcome(NamedTuple):
    """``figures`` has what the job's summary needs of each recording."""

    task: Task
    status: Literal["done", "skipped", "failed"]
    message: str = ""
    notes: tuple[str, ...] = ()
    figures: Sequence[Any] = ()


def failure(task: Task, error: Exception) -> Outcome:
    message = explain(error)
    is_named = str(task.source.with_suffix("") if task.source.name else "") in message
    return Outcome(task, "failed", message if is_named else f"{task.source}: {message}")
