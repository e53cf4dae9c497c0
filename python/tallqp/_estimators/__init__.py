"""Linear models as problems, for the estimators of tallqp.sklearn."""
