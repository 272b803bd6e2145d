"""From a run to ROC curves by stratum, and other measures, as numbers."""
