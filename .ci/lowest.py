"""Print pip constraints that hold every dependency at the floor that pyproject.toml declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [
    requirement for extra in project["optional-dependencies"].values() for requirement in extra
]
floors = (
    re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", one) for one in project["dependencies"] + extras
)
print("\n".join(sorted({f"{floor[1]}=={floor[2]}" for floor in floors if floor})))
