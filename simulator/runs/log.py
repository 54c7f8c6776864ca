"""The log of events, written as it grows."""

from typing import Any

import pyarrow as pa

from simulator.engines.events.trial import Event
from simulator.experiment.plan import Plan
from simulator.results.sinks import CsvFile, Sink, as_spreadsheet_text
from simulator.results.tables import csv_bytes, parquet_bytes

ROWS_IN_A_PART = 2**16


def log_schema(plan: Plan) -> pa.Schema:
    """`value` is the first part of a composite result, and each part has its own column too."""
    parts = sorted({part for meter in plan.detectors.values() for part in meter.parts if part})
    return pa.schema(
        {"trial": pa.int64(), "time": pa.int64(), "device": pa.string(), "visit": pa.int32(), "kind": pa.string()}
        | dict.fromkeys(("value", "xi", "stamp"), pa.float64())
        | {"setting": pa.int32(), "click": pa.string(), "tag": pa.int64()}
        | dict.fromkeys((f"value.{part}" for part in parts), pa.float64())
    )


class EventLog:
    def __init__(self, plan: Plan, sink: Sink, metadata: dict[str, str]) -> None:
        self.plan = plan
        self.sink = sink
        self.metadata = metadata
        self.schema = log_schema(plan)
        self.is_csv = isinstance(sink, CsvFile)
        self.rows: list[dict[str, Any]] = []
        self.written = 0

    def add(self, event: Event) -> None:
        row = {
            "trial": event.trial,
            "time": event.time,
            "device": as_spreadsheet_text(event.device) if self.is_csv else event.device,
            "visit": event.step.visit if event.step else None,
            "kind": event.kind,
            "xi": event.xi,
            "stamp": event.stamp,
            "setting": event.setting if event.code else None,
            "click": event.click,
            "tag": event.tag,
        }
        if event.click in ("real", "dark"):
            meter = self.plan.detectors[event.device]
            values = meter.table[:, event.code].tolist()
            row |= {f"value.{part}": value for part, value in zip(meter.parts, values, strict=False)}
            row["value"] = values[0]
        self.rows.append(row)
        if len(self.rows) >= ROWS_IN_A_PART:
            self.flush()

    def flush(self) -> None:
        if self.rows:
            table = pa.Table.from_pylist(self.rows, self.schema)
            self.sink.write(self.written, csv_bytes(table) if self.is_csv else parquet_bytes(table, self.metadata))
            self.written += len(self.rows)
            self.rows = []
