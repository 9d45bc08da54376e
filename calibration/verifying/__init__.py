"""Does a calibration still hold, by a later scan that may have a body in it?"""
