from device_service.cli.main import main

main()
