"""From a run to ROC curves: strata, metrics, plots and the report."""
