"""Checks plant files against a JSON Schema, and prints the complaints about each as JSON."""

import json
import sys
import tomllib
from pathlib import Path

from jsonschema import Draft7Validator

schema = json.loads(Path(sys.argv[1]).read_text())
Draft7Validator.check_schema(schema)
validator = Draft7Validator(schema)
plants = [tomllib.loads(Path(path).read_text()) for path in sys.argv[2:]]
json.dump([[error.message for error in validator.iter_errors(plant)] for plant in plants], sys.stdout)
