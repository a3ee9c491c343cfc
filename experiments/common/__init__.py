"""What the experiments share: options, designs, populations and the peer."""
