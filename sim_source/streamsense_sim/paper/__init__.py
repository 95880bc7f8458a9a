"""The paper's baselines and experiments, for `streamsense reproduce`. SNRs here are the paper's, not an antenna's."""
