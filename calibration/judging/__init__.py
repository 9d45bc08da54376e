"""A solution to a result: is it good enough, and what should a technician look at?"""
