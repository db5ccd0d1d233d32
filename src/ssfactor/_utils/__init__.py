"""What every package needs: argument checks, threads, progress, and operations on arrays."""
