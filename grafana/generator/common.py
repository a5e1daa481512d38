"""Columns and conditions that several dashboards share."""

MAIN_CONTRIBUTOR = {
    "Main contributor": '"top_source"',
    "Share (%)": '"top_share_percent"',
    "± (95 %)": '"top_margin_percent"',
}

BREACH_COLUMNS = {
    "Peak (%)": '"peak_percent"',
    "Limit (%)": '"limit_percent"',
    "Lasted (min)": '"duration_s" / 60',
    "Ongoing (1 = yes)": '"ongoing"',
}

# Breaches and weeks are stamped at their start, which may lie before the range that they reach into.
BREACH_IN_RANGE = ('"end_ms" >= ${__from}', "time <= ${__to}ms")
WEEK_IN_RANGE = ("time > ${__from}ms - 7d", "time <= ${__to}ms")
