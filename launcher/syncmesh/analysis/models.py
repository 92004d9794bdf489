"""Which linear model, and which likelihood, a network's space calls for."""

from syncmesh.analysis.clock_model import ClockModel
from syncmesh.analysis.likelihood import GroupLikelihood, Likelihood, ProductLikelihood
from syncmesh.analysis.linear_model import DifferenceModel, LinearModel
from syncmesh.analysis.tangent_model import TangentModel
from syncmesh.network.model import Floats, Mask, Network


def model_of(network: Network, held: Mask, offsets: Floats | None = None) -> LinearModel:
    """`offsets` matter, and are needed, only where the space does not commute."""
    if network.space.commutes:
        return (ClockModel if network.space.timed else DifferenceModel)(network, held)
    assert offsets is not None
    return TangentModel.at(network, held, offsets)


def likelihood_of(network: Network, held: Mask) -> Likelihood:
    if network.space.commutes:
        return ProductLikelihood(model_of(network, held))
    return GroupLikelihood(network, held)
