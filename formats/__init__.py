"""Readers and writers of users' files. Every fault in a file is raised as an InputError."""
