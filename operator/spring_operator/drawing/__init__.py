"""Pictures of a plan: `scene` says what is shown, `layout` where, `picture` and `page` how."""
