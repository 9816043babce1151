"""The compliers' effect: an instrument's effect on the outcome, over that on the treatment.

Both are ATEs whose treatment is the instrument, and whose budget is its leak.
"""

from dataclasses import replace

import numpy as np

from jaxbounds.workflow.data.contrast import Contrast, choose
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.designs.refusals import Unserved, refuse
from jaxbounds.workflow.findings import Wording
from jaxbounds.workflow.options import Options

IN_PLACE_OF_A_TABLE = (
    "Bounds for everybody need an instrument in a small table of counts, so this report is on the "
    "compliers' effect, as by --query late."
)
NO_RISE = 1e-12  # of the treatment's range


def prepared(options: Options) -> Options:
    """The options of the instrument's effect on the outcome."""
    roles, request = options.roles, options.request
    if "late" not in request.queries:
        return options
    refuse(
        "--query late is a report of its own",
        {
            **{f"--query {name}": name != "late" for name in request.queries},
            "--attrition": options.reading.attrition,
            "--outcome-r2": request.outcome_r2 is not None,
            "--policy": roles.policy,
            "--propensity": roles.propensity,
            "several instruments": len(roles.instrument) > 1,
        },
    )
    # A leak of 0 is the default, and then the report shows a curve.
    budget = {"theta": request.leak or None, "leak": 0.0}
    options = options.asking(queries=(), treated=None, control=None, null=None, **budget)
    return options.with_roles(treatment=roles.instrument[0], instrument=(), uptake=roles.treatment)


def _refuse_unless_binary(data: Dataset, instrument: str, treatment: str) -> None:
    if (count := len(data.levels[instrument])) > 2:
        raise Unserved(
            f"--query late needs an instrument of two levels, but {instrument!r} has {count}; "
            "--cut it"
        )
    if (count := len(data.levels.get(treatment, ()))) > 2:
        raise Unserved(
            f"--query late needs a treatment of two levels, or a dose in numbers, but "
            f"{treatment!r} has {count} categories"
        )


def _refuse_idle(specification: Specification, instrument: str, treatment: str) -> None:
    """Raise if the instrument moves nobody in some subgroup."""
    data = specification.data
    for label, rows in specification.groups.members():
        taken, offered = (data.columns[name][rows] for name in (treatment, instrument))
        sizes, sums = (np.bincount(offered, data.weight[rows] * part, 2) for part in (1, taken))
        spread = np.ptp(taken)
        if not (spread and sizes.all() and np.ptp(sums / sizes) > NO_RISE * spread):
            raise ValueError(
                f"the instrument {instrument!r} moves nobody{label and f' in {label}'}: the mean "
                f"of {treatment!r} does not change with it, so there are no compliers"
            )


def _contrast(specification: Specification, asked: Options) -> Contrast | None:
    """The treatment's two levels, or `None` for a dose."""
    roles = replace(asked.roles, outcome=specification.options.roles.outcome)
    if roles.treatment in specification.data.levels:
        return choose(specification.data, roles, asked.request)
    levels = {"--treated": asked.request.treated, "--control": asked.request.control}
    refuse(
        f"--query late takes {roles.treatment!r} as a dose",
        {flag: level is not None for flag, level in levels.items()},
    )
    return None


def _first_stage(data: Dataset, options: Options, contrast: Contrast | None) -> Specification:
    """The instrument's effect on the treatment."""
    roles = options.roles
    assert roles.uptake is not None
    event = () if contrast is None else (data.labels(roles.uptake)[contrast.treated],)
    options = options.asking(event=event, outcome_range=None)
    options = options.with_roles(outcome=roles.uptake, uptake=roles.outcome, benchmark=())
    return Specification.of(data, options)


def _notes(asked: Options) -> list[str]:
    [instrument], treatment = asked.roles.instrument, asked.roles.treatment
    notes = [
        f"The LATE is the effect among the compliers, whose {treatment!r} is moved by "
        f"{instrument!r}. It assumes monotonicity, that nobody is moved the other way, and that "
        f"{instrument!r} acts only through {treatment!r}. Its bounds are valid, but not sharp."
    ]
    if asked.request.theta is not None:
        notes.append("Theta plays no part in the LATE. Its budget is --leak.")
    return notes


def recoded(specification: Specification, asked: Options) -> Specification:
    """The quotient of this study of the outcome, and the same study of the treatment."""
    data, options = specification.data, specification.options
    if not (treatment := options.roles.uptake):
        return specification
    instrument = options.roles.treatment
    _refuse_unless_binary(data, instrument, treatment)
    _refuse_idle(specification, instrument, treatment)
    # The quotient is the same whichever level comes first, so no note need say which.
    options = options.asking(treated=data.labels(instrument)[specification.contrast.treated])
    on_outcome = specification.recoded(data, options)
    contrast = _contrast(on_outcome, asked)
    treated, control = "one unit more", ""
    if contrast:
        treated, control = (data.labels(treatment)[i] for i in (contrast.treated, contrast.control))
    lead = on_outcome.lead
    late = ReportQuery("late", lead.arms, values=lead.values, x=treated, control=control, y=lead.y)
    setup = {
        "treatment": treatment,
        "instrument": instrument,
        "leak": asked.request.leak,
        "wording": Wording("leak", unconfounded="no leak", shares_with=instrument),
    }
    # A rating's LATE is on its mean, so no level of it is taken as an event.
    said = (contrast or on_outcome.contrast).notes
    guesses = [note for note in said if lead.event or "--event" not in note]
    return replace(
        on_outcome,
        data=data.noting(*_notes(asked)),
        options=options.asking(null=asked.request.null),
        contrast=replace(on_outcome.contrast, event=lead.event, notes=guesses),
        queries=[late],
        contrasts={"late": late},
        setup=on_outcome.setup | setup,
        quotient_of=(on_outcome, _first_stage(data, options, contrast)),
    )
