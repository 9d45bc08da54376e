"""What every stage needs: statistics, distances, the water, and a way to be stopped."""
