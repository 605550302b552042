"""What a report says of blinding."""

from eftlearn.report.content import Content, open_channels


def blinding_text(results: Content) -> str | None:
    """Whether the analysis is blind, and its fingerprint. Results of earlier releases have none."""
    record = results.get("blinding")
    if not record:
        return None
    return f"{_state(results)} {_on_freezing(record)}".strip()


def _state(results: Content) -> str:
    blind = results["blinding"]["blind_channels"]
    if not blind:
        return "Unblinded."
    if not open_channels(results):
        return "Blind: no data are used."
    return f"Blind in {', '.join(blind)}: only the data of {', '.join(open_channels(results))} are used."


def _on_freezing(record: Content) -> str:
    if not record["fingerprint"]:
        return "" if record["blind_channels"] else "No frozen analysis was used: the bins have been chosen now."
    frozen = f"frozen in {record['folder']}, with the fingerprint {record['fingerprint']}."
    if not record["restored"]:
        return f"The networks and all bins are {frozen}"
    since = "There have been changes since: see the warning." if record["changes"] else "Nothing has changed since."
    return f"The networks and bins are those that were {frozen} {since}"
