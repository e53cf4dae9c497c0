"""What is behind `tallqp.torch`."""
