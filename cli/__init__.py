"""The `ringtrue` command. Heavy imports sit inside the commands, so that it starts fast."""
