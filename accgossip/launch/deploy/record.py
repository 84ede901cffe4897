"""deployment.json: all that the coordinator of a deployment knows. It holds no node's value.

Later releases must open it, so a change to the meaning of its content needs a new `FORMAT`. A sweep adds
fields to the plan, and a release that knows no sweeps refuses that plan by its sampling.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypedDict

from msgspec import Meta

from accgossip.errors import InputError
from accgossip.limits import MAX_FILE_BYTES, check_limit
from accgossip.methods.plan import Plan
from accgossip.results.files import checked, json_text, parse_record

FORMAT = 1
NAME = "deployment.json"


class _Stored(TypedDict):
    columns: Annotated[list[Any], Meta(min_length=1)]
    plan: dict[str, Any]
    """`Plan.from_json` checks it."""


@dataclass(frozen=True)
class Deployment:
    """The plan of a deployment, and the names of the columns that its nodes hold."""

    plan: Plan
    columns: tuple[str, ...]

    def to_json(self) -> str:
        """The content of deployment.json."""
        record = {"format": FORMAT, "columns": self.columns, "plan": json.loads(self.plan.to_json())}
        return json_text(record, indent=None)


def read_deployment(path: Path) -> Deployment:
    """From a deployment's folder, or from its record alone. Raises `InputError` if that is damaged."""
    try:
        path = path / NAME if path.is_dir() else path
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    check_limit(len(content), MAX_FILE_BYTES, "bytes", str(path))
    try:
        record = checked(parse_record(content, FORMAT), _Stored)
        return Deployment(Plan.from_json(json.dumps(record["plan"])), tuple(map(str, record["columns"])))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not as `accgossip compose` wrote it: {error}") from None
