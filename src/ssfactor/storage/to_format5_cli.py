"""Up to format 4 the command line joined a series' ids with bars, and titled the series likewise."""

from ssfactor.storage.old_model import OldModel


def split_ids(old: OldModel) -> None:
    for labels in old.each("Labels"):
        series = labels["series"]
        title = series["names"][0]
        if labels["transforms"] and title:
            ids = title.split("|")
            labels["columns"]["fields"].update(ids=ids, future=True)
            if len(ids) > 1:
                series.update(index="multi", names=ids, values=[name.split("|") for name in series["values"]])
