"""State-space enrichment by the ages of up to three clocks, with extrapolation in the step."""
