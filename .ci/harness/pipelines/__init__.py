"""The action, the release workflow and the CI recipes, run on stand-ins for GitHub and GitLab."""
