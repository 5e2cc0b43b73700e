"""Points, cones, retractions and lifts of sets of bounded rank."""
