"""What the subcommands of `utm` do, besides running a scenario, a study or a demo."""
