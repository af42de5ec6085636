"""From scans to manifolds and their intersections."""
