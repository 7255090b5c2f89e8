"""An inquiry's table, the meaning of its columns, and its part of summary.json."""

import pandas as pd

from surveillance.inference.inquiry.answer import InquiryResult
from surveillance.wording.inquiry import Reply

INQUIRY = {
    "place": "The place that was asked about, and then each of its rings.",
    "period": "Each period that was asked about, and then all of them together.",
    "observed": "Cases counted in the place, unweighted.",
    "expected": "The study's own expected cases, or those at the whole map's rates by stratum and period.",
    "ratio": "Observed over expected.",
    "ratio_lower": "The lower end of the ratio's exact 95% interval.",
    "ratio_upper": "The upper end of the ratio's exact 95% interval.",
    "p_value": "The exact two-sided p-value for a ratio of 1.",
    "detectable": "The true ratio at which the interval would lie above 1 eight times in ten.",
    "fitted": "The model's actual rate among the place's own people.",
    "fitted_lower": "The lower end of that rate's 95% interval.",
    "fitted_upper": "The upper end of that rate's 95% interval.",
    "status": "ok, no_data, suppressed_in_source, or withheld to protect a small count.",
    "observed_low": "The least that a withheld or suppressed count can be. The ratio's limits allow for it.",
    "observed_high": "The most that it can be.",
}


def inquiry_table(answer: InquiryResult) -> pd.DataFrame:
    return answer.table if answer.threshold else answer.table.assign(audience="internal")


def inquiry_summary(reply: Reply) -> dict[str, object]:
    answer = reply.answer
    return {
        **answer.whole.to_dict(),
        "areas": answer.members,
        "findings": [reply.headline, *reply.sentences],
        "notes": reply.notes,
        "advice": reply.advice,
        "trend": answer.trend and answer.trend._asdict(),
        "like_sized": answer.peers and answer.peers._asdict(),
        "wider": answer.wider and answer.wider.model_dump(exclude_defaults=True),
    }
