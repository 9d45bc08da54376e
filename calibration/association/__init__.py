"""Which packet is the water pulse, and which element is on each channel? A robust fit decides."""
