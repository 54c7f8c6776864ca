"""`simulate audit`."""

import typer

from simulator.cli.options import Options, print_json
from simulator.studies.audit import audit_model
from simulator.views.summaries import failure_lines, show_audit
from simulator.views.terminal import Screen


def perform(**shared: object) -> None:
    options = Options.of(shared)
    model = options.model()
    findings = audit_model(model, options.request())
    if options.as_json:
        print_json(findings.to_dict())
        Screen(errors=True).notes(failure_lines(findings))
    else:
        show_audit(Screen(), findings)
    raise typer.Exit(0 if findings.passed else 1)
