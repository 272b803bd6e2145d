"""Features for classifiers: exporting them, a scikit-learn transformer, and a trained model."""
