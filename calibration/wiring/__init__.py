"""Which element is on each channel, if the cables are not as the layout has them?"""
