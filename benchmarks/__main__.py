import warnings

from brian_events import ResultWarning
from protocols.cli import main

from . import scaling, warm_call, whole_script

if __name__ == "__main__":
    warnings.simplefilter("ignore", ResultWarning)  # the search for a step tries some that diverge
    main(["doctor"])
    for part in (warm_call, whole_script, scaling):
        print(flush=True)
        part.report()
