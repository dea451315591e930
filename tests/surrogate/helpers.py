"""What the tests of the surrogate share."""

from morphfe.fullorder.base.progress import listening


def interrupting(label, at):
    """Press Ctrl-C when the work with this label has got this far."""

    def listener(name, done, total):
        if (name, done) == (label, at):
            raise KeyboardInterrupt

    return listening(listener)
