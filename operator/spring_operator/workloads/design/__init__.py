"""Works out what should run once every rollout is over."""
