"""Try a compiler on the default node."""

from ..models.node import Node
from ..models.stimuli import Stimulus
from ..models.synapse import Synapse
from ..simulation.building.cache import Compiled
from ..simulation.building.compiler import Compiler
from ..simulation.building.executable import executable
from ..simulation.code.schemes import ADAPTIVE
from ..simulation.run.layout import lay_out
from ..simulation.trials import Trial, plan_of


def trial_build(compiler: Compiler) -> Compiled:
    wiring = plan_of(Trial(Node(Synapse.inhibitory()), Stimulus())).wiring
    return executable(lay_out(wiring.structure, ADAPTIVE).program, compiler)
