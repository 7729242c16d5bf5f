"""How likely a plane is under a kernel, if its scene has edges: for tuning and for estimation."""
