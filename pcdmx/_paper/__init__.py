"""The paper's results: as published, as its listing's integral converges, and on the sphere."""
