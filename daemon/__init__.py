"""The service: a calibration run, its state, the store and the sockets."""
