"""What a plan is made from: the services of a Substrate, and what is known about each."""
