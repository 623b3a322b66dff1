"""How well trucks and lifts are found and weighed, on a simulated month."""
