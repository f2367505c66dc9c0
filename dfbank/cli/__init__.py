"""The command line, a file per command. Each imports its work lazily, so that help is instant."""
