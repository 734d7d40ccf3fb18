"""The name under which release 0.3.0 pickled an estimate with hidden types. It has no other use."""

from wcmdp.estimation.latent_types.estimate import LatentEstimate

Mixed = LatentEstimate
