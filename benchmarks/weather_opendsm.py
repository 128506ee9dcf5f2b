"""Run OpenDSM's hourly model on a folder of homes, for ``benchmarks.weather`` to compare with ours.

It runs in OpenDSM's own environment, so it imports nothing of ours. Each ``N.csv`` in the folder has the
columns ``start_s,observed,temp_c``, with ``observed`` empty in the hidden hours. It writes ``N.out``
beside it: the CPU seconds used on the first line, and then each hour's predicted kWh.
"""

import logging
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from opendsm import eemeter


def main(folder: Path, zone: str) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for path in sorted(folder.glob("*.csv")):
        home = pd.read_csv(path)
        home.index = pd.to_datetime(home.pop("start_s").to_numpy(), unit="s", utc=True).tz_convert(zone)
        home["temperature"] = home.pop("temp_c") * 1.8 + 32  # OpenDSM takes °F.
        started_s = time.process_time()
        try:
            baseline = eemeter.HourlyBaselineData(home.copy(), is_electricity_data=True)
            model = eemeter.HourlyModel().fit(baseline, ignore_disqualification=True)
            reporting = eemeter.HourlyReportingData(home.copy(), is_electricity_data=True)
            predicted = model.predict(reporting, ignore_disqualification=True)["predicted"]
        except Exception as error:  # A home that fails for any reason is left out of the comparison.
            print(f"OpenDSM could not fit home {path.stem}: {error!r:.100}", file=sys.stderr)
            continue
        lines = [time.process_time() - started_s, *predicted.reindex(home.index)]
        path.with_suffix(".out").write_text("\n".join(map(str, lines)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
