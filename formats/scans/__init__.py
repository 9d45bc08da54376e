"""Files of waveforms."""
