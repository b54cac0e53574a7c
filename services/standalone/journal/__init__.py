"""The local record of all that was acknowledged: the source of recovery, history and notifications."""
