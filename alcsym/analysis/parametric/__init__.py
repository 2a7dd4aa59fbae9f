"""What happens as parameters vary: bifurcations, regions and cusps."""
