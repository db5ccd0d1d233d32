"""What every package needs: argument checks, threads, progress, and two operations on arrays."""
