"""What the product writes: a run's folder, plans, provenance and exports."""
