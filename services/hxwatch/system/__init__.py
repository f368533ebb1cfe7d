"""What every service needs of its machine: local databases, threads and logs."""
