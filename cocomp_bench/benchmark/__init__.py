"""The causal versus non-causal benchmark: its suite, studies and report."""
